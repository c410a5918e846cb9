#!/usr/bin/env bash
# Install the last commit from a git URL and from a wheel, and run it away from the checkout,
# without Nova.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
cp "$checkout"/examples/{hosts,vms}.csv .
"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels "git+file://$checkout"

for source in "git+file://$checkout" wheels/*.whl; do
    venv/bin/pip install --quiet "$source"
    if venv/bin/python -c 'import nova' 2>/dev/null; then
        echo "Nova came with $source, but it must stay an extra" >&2
        exit 1
    fi
    venv/bin/vbp pack --hosts hosts.csv --vms vms.csv --format json --report plan.html >plan.json
    grep -q '"optimal": true' plan.json
    echo "vbp pack runs when installed from $source"
    venv/bin/pip uninstall --quiet --yes vbp-scheduler
done
