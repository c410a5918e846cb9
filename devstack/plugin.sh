#!/usr/bin/env bash
# DevStack sources this file under errexit, once for each phase.
# An option is written only if it must change, and keeps what Nova and other plugins put there.

function vbp_scheduler_set {
    local section=$1 option=$2 value=$3
    if [[ -n $value && $(iniget "$NOVA_CONF" "$section" "$option") != "$value" ]]; then
        iniset "$NOVA_CONF" "$section" "$option" "$value"
    fi
}

# Put an item at the end of a comma-separated option. An absent option stands for Nova's default.
function vbp_scheduler_put_last {
    local option=$1 default=$2 item=$3
    local present other others=""
    present=$(iniget "$NOVA_CONF" filter_scheduler "$option")
    present=${present:-$default}
    for other in ${present//,/ }; do
        if [[ $other != "$item" ]]; then
            others+=$other,
        fi
    done
    vbp_scheduler_set filter_scheduler "$option" "$others$item"
}

# available_filters has a line for each value. Any line at all replaces Nova's default.
function vbp_scheduler_offer_filter {
    local present path paths=()
    present=$(iniget_multiline "$NOVA_CONF" filter_scheduler available_filters)
    for path in ${present:-nova.scheduler.filters.all_filters}; do
        if [[ $path == vbp_scheduler.plugin.all_filters ]]; then
            return 0
        fi
        paths+=("$path")
    done
    iniset_multiline "$NOVA_CONF" filter_scheduler available_filters \
        "${paths[@]}" vbp_scheduler.plugin.all_filters
}

function vbp_scheduler_configure {
    local nova_filters=ComputeFilter,ComputeCapabilitiesFilter,ImagePropertiesFilter
    nova_filters+=,ServerGroupAntiAffinityFilter,ServerGroupAffinityFilter

    vbp_scheduler_offer_filter
    vbp_scheduler_put_last enabled_filters "${NOVA_FILTERS:-$nova_filters}" VectorPackingFilter
    vbp_scheduler_put_last weight_classes nova.scheduler.weights.all_weighers \
        vbp_scheduler.plugin.all_weighers
    vbp_scheduler_set vbp_scheduler mode "${VBP_SCHEDULER_MODE:-}"
    vbp_scheduler_set vbp_scheduler solver "${VBP_SCHEDULER_SOLVER:-}"
    vbp_scheduler_set vbp_scheduler time_limit "${VBP_SCHEDULER_TIME_LIMIT:-}"
}

# Only recent MariaDB has the variable. Setting it for this one connection changes nothing.
function vbp_scheduler_can_isolate {
    local url=$1
    [[ $url == mysql* && $url != *init_command=* ]] &&
        mysql -u"$DATABASE_USER" -p"$DATABASE_PASSWORD" -h"$MYSQL_HOST" \
            -e "SET SESSION innodb_snapshot_isolation = ON" &>/dev/null
}

# Keep simultaneous claims from overfilling a host, in one of the operator guide's two ways.
function vbp_scheduler_configure_placement {
    local url separator="?"
    url=$(iniget "$PLACEMENT_CONF" placement_database connection)
    if [[ $url == *innodb_snapshot_isolation* ]]; then
        return 0
    elif vbp_scheduler_can_isolate "$url"; then
        if [[ $url == *"?"* ]]; then
            separator="&"
        fi
        # Where iniset replaces a value, sed expands each "&" in it.
        inidelete "$PLACEMENT_CONF" placement_database connection
        iniset "$PLACEMENT_CONF" placement_database connection \
            "$url${separator}init_command=SET+innodb_snapshot_isolation%3DON"
    elif [[ -z $(iniget "$PLACEMENT_CONF" placement allocation_conflict_retry_count) ]]; then
        iniset "$PLACEMENT_CONF" placement allocation_conflict_retry_count 1
    fi
}

# DevStack's global venv is not on the PATH, and DevStack links only its own commands out of it.
function vbp_scheduler_link_command {
    if [[ ${GLOBAL_VENV:-} == True ]]; then
        sudo ln -sf "$DEVSTACK_VENV/bin/vbp" /usr/local/bin/vbp
    fi
}

function vbp_scheduler_unlink_command {
    if [[ $(readlink /usr/local/bin/vbp) == "${DEVSTACK_VENV:-}/bin/vbp" ]]; then
        sudo rm -f /usr/local/bin/vbp
    fi
}

# The plugin has no process and no data, so the other phases have nothing to do.
if is_service_enabled vbp-scheduler; then
    if [[ ${1:-} == stack && ${2:-} == install ]]; then
        echo_summary "Installing vbp-scheduler"
        setup_develop "$VBP_SCHEDULER_DIR"
        vbp_scheduler_link_command
    elif [[ ${1:-} == stack && ${2:-} == post-config ]]; then
        echo_summary "Configuring vbp-scheduler"
        vbp_scheduler_configure
        if is_service_enabled placement-api; then
            vbp_scheduler_configure_placement
        fi
    elif [[ ${1:-} == clean ]]; then
        vbp_scheduler_unlink_command
    fi
fi
