PYTHON ?= python3
BIN := .venv/bin

# $(call install,ENVIRONMENT,EXTRA,PINS,OPTIONS) is an editable install, which rebuilds what
# changed on import. So the build's tools and files stay in the environment, with setuptools for any
# dependency that has no wheel. It reads bytecode, but writes none itself.
PIP := -m pip install --quiet --disable-pip-version-check
TOOLS := import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['build-system']['requires'])
define install
$(1)/bin/python $(PIP) $$($(1)/bin/python -c "$(TOOLS)") "setuptools>=70.1" $(3)
PATH="$(CURDIR)/$(1)/bin:$$PATH" $(1)/bin/python $(PIP) --no-build-isolation \
	--config-settings=build-dir=$(1)/build $(4) $(3) --editable ".[$(2)]"
$(1)/bin/python -m compileall -q iadmm_model backends
endef

.PHONY: demo test test-checked test-heavy test-lowest wheel bench paper docs data

demo: .venv/sklearn
	$(BIN)/python tutorials/demo.py

test: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint backends iadmm_model
	$(BIN)/mypy
	MESONPY_EDITABLE_SKIP="$(CURDIR)/.venv/build" PYTHONPATH=backends $(BIN)/lint-imports --no-cache
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

# The quick tests, on a build that checks every index. A function that cannot raise reports a
# failed check as an unraisable exception.
QUICK := -k "not test_large_paths and not test_pages and not test_dask_models"
test-checked: .venv-checked/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 IADMM_DATA= .venv-checked/bin/pytest -q -n 2 $(QUICK) \
		-W error::pytest.PytestUnraisableExceptionWarning

.venv-checked/ready: pyproject.toml meson.build
	$(PYTHON) -m venv .venv-checked
	$(call install,.venv-checked,dev,,--config-settings=setup-args=-Dchecked=true)
	touch $@

# The tests with large third-party packages, in an environment of their own. skfolio asks for
# cvxpy-base, which overwrites the files of cvxpy with another version's, so cvxpy is put back.
# They run on a wheel made from the build in .venv, which tests the wheel and saves a compilation.
# What those packages deprecate in each other is not our fault.
HEAVY := .venv-heavy/bin/python
WHEEL := $$(ls .venv/wheel/*.whl)
wheel: .venv/dev
	rm -rf .venv/wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pip wheel --quiet --no-deps --no-build-isolation \
		--config-settings=build-dir=.venv/build --wheel-dir .venv/wheel .

test-heavy: wheel .venv-heavy/ready
	$(HEAVY) $(PIP) --force-reinstall --no-deps $(WHEEL)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(HEAVY) -P -m pytest -q -o pythonpath= \
		-W ignore::DeprecationWarning tests/heavy

.venv-heavy/ready: pyproject.toml | wheel
	$(PYTHON) -m venv .venv-heavy
	$(HEAVY) $(PIP) "$(WHEEL)[heavy]"
	$(HEAVY) -m pip uninstall --quiet --yes cvxpy-base
	$(HEAVY) $(PIP) --force-reinstall --no-deps $$($(HEAVY) -m pip freeze | grep ^cvxpy==)
	touch $@

# The quick tests, on the lowest version that we declare of each library. The tests use a recent
# CVXPY as their peer, so its lowest comes last, and runs its own solver tests through the bridge.
# Old libraries call what their newer dependencies deprecate.
LOWEST := .venv-lowest/bin/python
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(LOWEST) .ci/lowest.py | grep -v ^cvxpy > .venv-lowest/floors.txt
	$(call install,.venv-lowest,dev,-r .venv-lowest/floors.txt)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 IADMM_DATA= $(LOWEST) -m pytest -q -n 2 $(QUICK) \
		-W ignore::DeprecationWarning
	$(LOWEST) -m pip install --quiet $$($(LOWEST) .ci/lowest.py | grep ^cvxpy)
	$(LOWEST) -m pytest -q tests/integrations/bridge/test_bridge_suite.py -k "not certificates"

# `make bench ARGS="lasso --quick"` runs one suite on smaller problems.
bench: .venv/bench
	$(BIN)/python -m benchmarks $(ARGS)

paper: .venv/bench
	for suite in penalties rank_lasso programs; do \
		$(BIN)/python -m benchmarks paper_$$suite $(ARGS) || exit; \
	done

docs: .venv/docs
	$(BIN)/python docs/site/build.py

# `make data ARGS="qp lp"` fetches only those parts.
data: .venv/dev
	$(BIN)/python -m problems.data $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each stamp stands for the install of the extra of that name.
.venv/sklearn .venv/dev .venv/bench .venv/docs: pyproject.toml meson.build | $(BIN)/python
	$(call install,.venv,$(@F))
	touch $@
