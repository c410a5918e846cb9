.PHONY: cloud cloud-down cloud-test

cloud: $(VENV)/cloud-installed
	$(BIN)/python -m tools.cloud up

cloud-down:
	if [ -d .cloud/pids ]; then $(BIN)/python -m tools.cloud down; fi

# The tests change and break their cloud, so they start a new one and always stop it.
cloud-test: $(VENV)/cloud-installed
	trap '$(BIN)/python -m tools.cloud down' EXIT; trap 'exit 130' INT TERM; \
	$(BIN)/python -m tools.cloud down && $(BIN)/python -m tools.cloud up && \
	$(BIN)/python -m pytest tests/cloud -v --durations=5

$(VENV)/cloud-installed: $(VENV)/installed tools/cloud/requirements.txt
	$(BIN)/pip install --quiet --requirement tools/cloud/requirements.txt
	touch $@
