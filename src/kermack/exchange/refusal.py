"""The error for what another format says and the language cannot."""

from kermack.support.errors import InputError


def untranslatable(place: str, feature: str, remedy: str) -> InputError:
    return InputError(f"{place} uses {feature}, which Kermack cannot translate exactly; {remedy}")
