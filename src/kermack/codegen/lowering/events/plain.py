"""The events that a program has, which its routines 'event N' are numbered by."""

from kermack.codegen.lowering.events.queues import with_queues
from kermack.codegen.lowering.events.timetables import with_timetables
from kermack.model.model import Model


def with_plain_events(model: Model) -> Model:
    return with_queues(with_timetables(model))
