.PHONY: watcher watcher-test

# Not in the cloud's environment, so that Watcher changes no version that Nova is tested with.
WATCHER_VENV := .cloud/watcher-venv

watcher: cloud $(WATCHER_VENV)/installed
	$(BIN)/python -m tools.watcher

watcher-test: $(VENV)/cloud-installed $(WATCHER_VENV)/installed
	$(call on_new_cloud,fake) $(BIN)/python -m tools.watcher && \
	$(BIN)/python -m pytest tests/watcher -v --durations=5

$(WATCHER_VENV)/installed: setup.cfg tools/watcher/requirements.txt
	install -d -m 700 .cloud
	$(PYTHON) -m venv $(WATCHER_VENV)
	$(WATCHER_VENV)/bin/pip install --quiet --editable . --requirement tools/watcher/requirements.txt
	touch $@
