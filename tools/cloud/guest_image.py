"""The disk of a real guest: one boot sector, which notes when it booted and then idles or loops."""

import struct

# Where in its memory a guest keeps the CPU's time stamp at its boot. A reboot changes it.
BOOT_STAMP = 0x7E00
# Where the BIOS counts the timer's ticks, 18 a second, for as long as the guest runs.
TICKS = 0x46C

_CODE = b"".join(
    [
        b"\x31\xc0",  # xor ax, ax
        b"\x8e\xd8",  # mov ds, ax
        b"\x0f\x31",  # rdtsc
        b"\x66\xa3" + struct.pack("<H", BOOT_STAMP),  # mov [BOOT_STAMP], eax
        b"\xfb",  # sti
    ]
)
_IDLE = b"\xf4\xeb\xfd"  # hlt, and jmp back to it
_BUSY = b"\xeb\xfe"  # jmp to itself
_SECTOR, _SECTORS = 512, 2048
_PARTITION_TABLE = 446


def build(busy: bool = False) -> bytes:
    # Glance refuses a boot sector without a valid partition: bootable, Linux, from sector 1 on.
    partition = struct.pack("<B3sB3sII", 0x80, b"\0\2\0", 0x83, b"\0\2\0", 1, _SECTORS - 1)
    code = _CODE + (_BUSY if busy else _IDLE)
    sector = (code.ljust(_PARTITION_TABLE, b"\0") + partition).ljust(_SECTOR - 2, b"\0")
    return (sector + b"\x55\xaa").ljust(_SECTOR * _SECTORS, b"\0")
