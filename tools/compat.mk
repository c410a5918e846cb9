# The tests on older Nova releases, each in a virtual environment of its own.
# `make test-nova-31` installs tools/compat/nova-31.txt; docs/reference/compatibility.rst lists the others.

# The oldest release is tested on the oldest Python and libraries, with the solvers' tests too.
OLDEST_PYTHON ?= python3.9
COMPAT_PYTHON = $(PYTHON)
# The commands reach Nova only through its REST API, so their tests run on the newest release alone.
COMPAT_TESTS = tests/functional tests/unit/plugin tests/unit/test_options.py \
	--ignore tests/functional/migrations --ignore tests/functional/test_capacity.py
test-nova-24: COMPAT_PYTHON = $(OLDEST_PYTHON)
test-nova-24: COMPAT_TESTS += tests/unit/solvers tests/unit/ranking

# In one process: pytest-xdist deadlocks under eventlet.
test-nova-%: $(VENV)-nova-%/installed
	$(VENV)-nova-$*/bin/python -m pytest -q $(COMPAT_TESTS)

.PRECIOUS: $(VENV)-nova-%/installed
$(VENV)-nova-%/installed: tools/compat/nova-%.txt setup.cfg
	$(COMPAT_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $< --editable '.[test]'
	touch $@
