#!/bin/sh
# The first process of a libvirt host, in its new namespaces: init.sh FOLDER_OF_ALL_HOSTS HOST
set -eu
own=$1/$2

hostname "$2"
for path in /run /var/lib /var/log /var/cache /etc/libvirt /etc/hosts /etc/passwd /etc/group; do
    mount --bind "$own$path" "$path"
done
# The way to the other hosts' sockets and disks. A socket's path must be short.
mkdir /run/hosts
mount --bind "$1" /run/hosts

# Software emulation only. With /dev/null here, libvirt would probe QEMU again at every call.
if [ -e /dev/kvm ]; then
    touch /run/no-kvm
    mount --bind -o ro /run/no-kvm /dev/kvm
fi
# libvirt would leave control groups behind on the machine.
if mountpoint -q /sys/fs/cgroup; then
    umount --lazy /sys/fs/cgroup
fi

touch /run/booted
# While it waits, the shell also collects the guests that have ended.
sleep infinity &
wait
