# Each target sets up all that it needs, given Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: chromium demo test docs validate platforms lint bench clean

demo: .venv/.installed
	$(BIN)/kermack demo

test: .venv/.installed-dev chromium
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m pytest -m 'not slow' --numprocesses auto --maxprocesses 4 --dist worksteal --quiet

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Outside CI, as it takes long. 'make validate CHECKS="-k misfit"' runs only some.
validate: .venv/.installed-dev
	-$(BIN)/python $(INSTALL) --only-binary :all: libroadrunner
	$(BIN)/python -m pytest tests validation -m slow --capture=no --quiet $(CHECKS)

# Outside CI, as it makes two more environments. 'make platforms CHECKS=wheels' runs only some.
platforms: .venv/.installed-uv
	PATH="$(CURDIR)/$(BIN):$$PATH" bash .ci/platforms $(CHECKS)

# 'make bench TOPICS=startup' runs only some. The peers have an environment of their own.
bench: .venv-bench/.installed chromium
	.venv-bench/bin/python -m benchmarks $(TOPICS)

# For the explorer's tests and its benchmark. Only root on Debian can have it installed unasked.
chromium:
	@command -v "$${KERMACK_CHROMIUM:-chromium}" >/dev/null \
	|| command -v chromium-browser >/dev/null || command -v google-chrome >/dev/null \
	|| { [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null && echo "Installing Debian's chromium." \
	&& apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
	apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core >/dev/null; } \
	|| echo "No Chromium was found, so what needs a browser is skipped; install it, or set KERMACK_CHROMIUM."

clean:
	rm -rf .venv .venv-bench .venv-lowest .venv-newest .*_cache build dist site

# pip is made last, so an environment that was left half made is made again.
.venv/bin/pip .venv-bench/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"Kermack needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/.installed: pyproject.toml | .venv/bin/pip
	@echo "Installing Kermack into .venv; the first time takes a minute or two."
	$(BIN)/python $(INSTALL) --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | .venv/bin/pip
	@echo "Installing Kermack and its test tools into .venv; the first time takes a few minutes."
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.installed

.venv/.installed-uv: | .venv/bin/pip
	$(BIN)/python $(INSTALL) uv
	@touch $@

.venv-bench/.installed: pyproject.toml benchmarks/requirements.txt | .venv-bench/bin/pip
	.venv-bench/bin/python $(INSTALL) --editable '.[all]'
	.venv-bench/bin/python $(INSTALL) --requirement benchmarks/requirements.txt \
	|| echo "The peers could not be installed here, so the benchmarks will leave them out."
	@touch $@
