#!/usr/bin/env bash
# Boot six servers of three flavors that together fit on one host, and check that they were packed.
# Needs the openstack client and an administrator's credentials (OS_CLOUD, or the OS_* variables).
# Exit status: 0 packed, 1 not packed or a boot failed, 2 this cloud cannot show packing.

set -euo pipefail
export LC_ALL=C
export OS_COMPUTE_API_VERSION=2.87 # the last in which a hypervisor shows its size

PREFIX=vbp-exercise-$$-$RANDOM
PATIENCE=${VBP_EXERCISE_TIMEOUT:-600}
CLEAN_UP_ATTEMPTS=6
has_created=false

function fail {
    echo "FAILED: $2" >&2
    exit "$1"
}

function our_servers {
    openstack server list --name "^$PREFIX-" --no-name-lookup -f value "$@"
}

function our_server_ids {
    our_servers -c ID
}

function our_flavors {
    openstack flavor list --all -f value -c Name | sed -n "/^$PREFIX-/p"
}

# Delete what a function lists until it lists nothing. Any one request may fail.
function delete_all {
    local list=$1 listed attempt items
    shift
    for ((attempt = 0; attempt < CLEAN_UP_ATTEMPTS; attempt++)); do
        if listed=$($list); then
            if [[ -z $listed ]]; then
                return 0
            fi
            mapfile -t items <<<"$listed"
            openstack "$@" "${items[@]}" >/dev/null && continue
        fi
        sleep 2
    done
    return 1
}

function clean_up {
    local status=$? is_clean=true
    trap - EXIT
    trap '' HUP INT PIPE TERM # a second Ctrl-C must not leave servers behind
    if $has_created; then
        delete_all our_server_ids server delete --wait || is_clean=false
        delete_all our_flavors flavor delete || is_clean=false
    fi
    if ! $is_clean; then
        fail 1 "could not clean up: delete the servers and flavors named $PREFIX-*"
    fi
    exit "$status"
}
trap clean_up EXIT
trap 'exit 130' HUP INT TERM

# Two servers, each with that many sixteenths of the smallest host's vCPUs and RAM.
function boot_pair {
    local name=$PREFIX-$1 vcpus=$((host_vcpus * $2 / 16)) ram=$((host_ram * $3 / 16))
    has_created=true
    openstack flavor create --vcpus $((vcpus > 0 ? vcpus : 1)) --ram "$ram" --disk 1 "$name" >/dev/null
    openstack server create --flavor "$name" --image "$image" --no-network --min 2 --max 2 \
        "$name" >/dev/null
}

hosts=$(openstack compute service list --service nova-compute -f value -c Host -c Status -c State |
    awk '$2 == "enabled" && $3 == "up" {print $1}' | sort)
if ! openstack network list >/dev/null; then
    fail 2 "Nova cannot list or delete servers without Neutron's API, even those with no network.
Enable it in local.conf (enable_service q-svc), or start it if it is down."
fi
in_use=$(openstack server list --all-projects --long --no-name-lookup -f value -c Host | sort -u)
empty=$(comm -23 <(echo "$hosts") <(echo "$in_use"))
if (($(wc -w <<<"$empty") < 2)); then
    fail 2 "packing shows only on a cloud with at least two empty hosts"
fi
sizes=$(openstack hypervisor list --long -f value -c vCPUs -c "Memory MB" | awk '$1 > 0 && $2 > 0')
host_vcpus=$(cut -d ' ' -f 1 <<<"$sizes" | sort -n | sed -n 1p)
host_ram=$(cut -d ' ' -f 2 <<<"$sizes" | sort -n | sed -n 1p)
image=${VBP_EXERCISE_IMAGE:-$(openstack image list --status active -f value -c ID | sed -n 1p)}
if [[ -z $image || -z $host_vcpus ]]; then
    fail 2 "found no image, or no hypervisor with a size"
fi

echo "Booting six servers; the smallest host has $host_vcpus vCPUs and $host_ram MB."
boot_pair cpu 3 1
boot_pair even 2 2
boot_pair ram 1 3

deadline=$((SECONDS + PATIENCE))
while true; do
    servers=$(our_servers --long -c Name -c Status -c Host)
    if [[ $servers != *" BUILD "* ]] || ((SECONDS > deadline)); then
        break
    fi
    sleep 1
done
echo "$servers"

active=$(grep -c " ACTIVE " <<<"$servers" || true)
if ((active != 6)); then
    fail 1 "only $active of the 6 servers are ACTIVE"
fi
opened=$(comm -12 <(echo "$empty") <(awk '{print $3}' <<<"$servers" | sort -u) | wc -l)
if ((opened > 1)); then
    fail 1 "the servers took $opened empty hosts, and one is enough"
fi
echo "Packed: the servers took $opened of the $(wc -w <<<"$empty") empty hosts."
