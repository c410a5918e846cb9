#!/usr/bin/env bash
# A stand-in for the openstack command, with a file in servers/ or flavors/ for each thing made.
# It fails each request that begins with $FAILS, and the request numbered $FAILS_AT.
# The request numbered $INTERRUPTED_AT sends SIGTERM to the exercise.

echo "$*" >>requests
number=$(wc -l <requests)
if [[ $number == "${FAILS_AT:-}" || $* == "${FAILS:-nothing}"* ]]; then
    exit 1
fi
if [[ $number == "${INTERRUPTED_AT:-}" ]]; then
    kill -TERM "$(<exercise.pid)"
fi

name=${*: -1}
case $* in
"compute service list"*) printf '%s enabled up\n' a b ;;
"network list" | "server list --all-projects"*) ;;
"hypervisor list"*) echo 16 16384 ;;
"image list"*) echo image ;;
"flavor create"*) touch "flavors/$name" ;;
"flavor list"*) echo m1.small && ls flavors ;;
"flavor delete"*) cd flavors && rm "${@:3}" ;;
"server create"*) touch "servers/$name-1" "servers/$name-2" ;;
"server list"*"-c ID") ls servers ;;
"server list"*) find servers -type f -printf '%f ACTIVE a\n' ;;
"server delete --wait"*) cd servers && rm "${@:4}" ;;
*) exit 2 ;;
esac
