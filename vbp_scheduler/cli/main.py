"""Parse the command line, run one subcommand, and turn what goes wrong into one line."""

from __future__ import annotations

import argparse
import importlib
import io
import logging
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

from vbp_scheduler.cli import messages
from vbp_scheduler.errors import BadInput

# Importing all of these would take seconds, and need packages that are only extras.
COMMANDS = {
    "pack": "Place VMs on as few hosts as possible.",
    "simulate": "Replay a workload under several scheduling policies.",
    "consolidate": "Plan live migrations that empty hosts.",
    "maintain": "Empty and patch hosts in waves.",
    "capacity": "Count how many more VMs of each flavor fit.",
    "apply": "Carry out a consolidation plan on a cloud.",
    "snapshot": "Write a cloud's hosts and VMs as tables.",
    "optimize": "Keep a cloud packed, and switch its idle hosts off.",
    "explain": "Say why a server found no host, or where it can move.",
    "check": "Find settings in nova.conf that defeat packing.",
}
BAD_INPUT, OWN_FAULT, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141

_EPILOG = """\
Run 'vbp COMMAND --help' for a command's options.

Results go to standard output; progress and warnings go to standard error.
The exit status is 0 if all that was asked for was done, 1 if not (as when a VM
could not be placed), and 2 for bad input.
"""


def main(argv: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    # Our matrices are small: a BLAS thread for each core only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.stdout is None:  # started with it closed
        sys.stdout = io.StringIO()
    log, handler = logging.getLogger("vbp_scheduler"), messages.Messages()
    log.addHandler(handler)
    try:
        args = argparse.Namespace(started=started, messages=handler)
        status = _run(sys.argv[1:] if argv is None else argv, args)
        sys.stdout.flush()
        return status
    except BadInput as error:
        messages.say("error", str(error))
        return BAD_INPUT
    except MemoryError:
        messages.say("error", "the input is too large for this machine's memory")
        return BAD_INPUT
    except KeyboardInterrupt:
        print("vbp: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Otherwise Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception:
        # Python's own status, 1, would tell a script that a result was printed.
        traceback.print_exc()
        return OWN_FAULT
    finally:
        log.removeHandler(handler)


def _run(argv: Sequence[str], args: argparse.Namespace) -> int:
    parser = _Parser(
        prog="vbp",
        description="Pack virtual machines on as few hosts as possible.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="Show the version and exit.")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    asked = next((word for word in argv if not word.startswith("-")), None)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose)
        if name == asked:
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(command)
    parser.parse_args(argv, args)
    if args.version:
        from importlib import metadata

        print("vbp", metadata.version("vbp-scheduler"))
        return 0
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    return module.run(args)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(add_help=False, **options)
        self.add_argument("-h", "--help", action="help", help="Show this help and exit.")

    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message} (see '{self.prog} --help')")
