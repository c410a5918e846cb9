.PHONY: browser browser-test

APT_GET = $(if $(filter 0,$(shell id -u)),,sudo) env DEBIAN_FRONTEND=noninteractive \
	apt-get -qq -o Acquire::Retries=3 -o DPkg::Lock::Timeout=300

browser-test: browser
	$(BIN)/python -m pytest -q tests/browser

# Playwright only drives the browser, which comes from the system's packages.
browser: $(VENV)/installed
	$(BIN)/pip install --quiet playwright
	command -v chromium || command -v google-chrome || { $(APT_GET) update && \
	$(APT_GET) install --yes --no-install-recommends chromium fonts-dejavu-core >/dev/null; }
