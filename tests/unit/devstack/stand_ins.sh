# shellcheck shell=bash
# Stand-ins for the DevStack functions that a plugin calls. Like DevStack's, iniset overwrites every
# line of an option and expands an "&" in doing so, and new
# lines go directly under the section's heading.

function define_plugin { echo "define_plugin $*"; }
function setup_develop { echo "setup_develop $*"; }
function echo_summary { :; }
function enable_service { ENABLED_SERVICES+=,$1; }
function is_service_enabled { [[ ,$ENABLED_SERVICES, == *,$1,* && ${DISABLED_SERVICES:-} != "$1" ]]; }

function sudo { echo "sudo $*"; }
function readlink { echo "${LINKED_TO:-}"; }
function mysql { [[ $DATABASE_HAS_VARIABLE == yes ]]; }

function inidelete { sed -i "/^\[$2\]/,/^\[/ {/^$3 *=/d}" "$1"; }
function iniget { sed -n "/^\[$2\]/,/^\[/ s/^$3 *= *//p" "$1"; }
function iniget_multiline { iniget "$@" | xargs; }

function insert_line {
    grep -qx "\[$2\]" "$1" || printf '\n[%s]\n' "$2" >>"$1"
    sed -i "/^\[$2\]/a $3 = $4" "$1"
}

function iniset {
    if [[ -n $(iniget "$1" "$2" "$3") ]]; then
        sed -i "/^\[$2\]/,/^\[/ s|^$3 *=.*|$3 = $4|" "$1"
    else
        insert_line "$@"
    fi
}

function iniset_multiline {
    local position
    inidelete "$1" "$2" "$3"
    for ((position = $#; position > 3; position--)); do
        insert_line "$1" "$2" "$3" "${!position}"
    done
}
