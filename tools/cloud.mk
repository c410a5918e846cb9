.PHONY: cloud cloud-down cloud-test libvirt-cloud libvirt-test prometheus-test

cloud: $(VENV)/cloud-installed
	$(BIN)/python -m tools.cloud up

libvirt-cloud: $(VENV)/libvirt-installed
	$(BIN)/python -m tools.cloud up --driver libvirt

cloud-down:
	if [ -d .cloud/pids ]; then $(BIN)/python -m tools.cloud down; fi

# The tests change and break their cloud, so they start a new one and always stop it.
on_new_cloud = trap '$(BIN)/python -m tools.cloud down' EXIT; trap 'exit 130' HUP INT TERM; \
	$(BIN)/python -m tools.cloud down && $(BIN)/python -m tools.cloud up --driver $(1) &&

cloud-test: $(VENV)/cloud-installed
	$(call on_new_cloud,fake) $(BIN)/python -m pytest tests/cloud -v --durations=5

libvirt-test: $(VENV)/libvirt-installed
	$(call on_new_cloud,libvirt) $(BIN)/python -m pytest tests/libvirt -v --durations=5

# A real Prometheus, which the tests unpack and start themselves, beside a fake cloud.
prometheus-test: $(VENV)/installed
	$(BIN)/python -m pytest tests/prometheus -v --durations=5

$(VENV)/cloud-installed: $(VENV)/installed tools/cloud/requirements.txt
	$(BIN)/pip install --quiet --requirement tools/cloud/requirements.txt
	touch $@

$(VENV)/libvirt-installed: $(VENV)/cloud-installed tools/cloud/debian.py
	$(BIN)/python -m tools.cloud install-libvirt
	$(BIN)/pip install --quiet libvirt-python
	touch $@
