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

# The plugin has no process and no data, so the other phases have nothing to do.
if is_service_enabled vbp-scheduler; then
    if [[ ${1:-} == stack && ${2:-} == install ]]; then
        echo_summary "Installing vbp-scheduler"
        setup_develop "$VBP_SCHEDULER_DIR"
    elif [[ ${1:-} == stack && ${2:-} == post-config ]]; then
        echo_summary "Configuring vbp-scheduler"
        vbp_scheduler_configure
    fi
fi
