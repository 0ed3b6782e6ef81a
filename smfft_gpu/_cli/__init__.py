"""The `smfft` command."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._backends import BACKENDS
from .._errors import BackendUnavailableError, RecoveryError, message_of
from . import analyze, demo, info
from .files.text.cells import DECIMALS, SEPARATORS
from .report import printable


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {text!r}")
    return int(text)


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number such as 48000 or 2.4e6, not {text!r}")


def _from_zero(text: str) -> float:
    return 0.0 if text.strip("0.") == "" and "0" in text else _positive(text)


def _parser() -> argparse.ArgumentParser:
    running = _Parser(add_help=False)
    running.add_argument("--backend", choices=["auto", *BACKENDS], default="auto")
    running.add_argument("--seed", type=_count, help="makes the run repeatable")

    reading = _Parser(add_help=False)
    reading.add_argument(
        "file", metavar="FILE", help="sound, CSV or text, .npy, .npz, .mat, netCDF, HDF5, Zarr, SigMF or raw IQ"
    )
    reading.add_argument("--dtype", help="raw IQ: the type of I and of Q, such as int16; or complex64; or a SigMF type")
    reading.add_argument("--rate", type=_positive, help="samples a second, in place of the file's own")
    reading.add_argument("--channel", type=_count, help="counted from 0; of an array, the index on its last axis")
    reading.add_argument("--iq", action="store_true", help="take two channels as I and Q")
    reading.add_argument("--start", type=_from_zero, metavar="SECONDS", help="skip this much of the recording")
    reading.add_argument("--duration", type=_positive, metavar="SECONDS", help="read only this much of it")
    reading.add_argument("--dataset", help="the array's name, in a file that holds several; or a column's heading")
    reading.add_argument("--separator", choices=SEPARATORS, help="text: what parts the columns (default: detected)")
    reading.add_argument("--decimal", choices=DECIMALS, help="text: the decimal mark (default: detected)")
    reading.add_argument("--sparsity", type=_count, help="an estimate of the number of terms")
    reading.add_argument("--min-amplitude", type=_positive, help="find every term at least this large")
    reading.add_argument(
        "--top", type=_count, metavar="K", help="list the K largest (default: 20 in a table, all in JSON)"
    )
    reading.add_argument("--json", action="store_true", help="print JSON instead of a table")
    reading.add_argument("--out", metavar="FILE.npz", help="save the whole result, for smfft_gpu.load")
    reading.add_argument("--plot", metavar="IMAGE", nargs="?", const="", help="draw the result, to a file or a window")

    parser = _Parser(prog="smfft", description="Sparse multidimensional FFTs.")
    parser.add_argument("--version", action="version", version=f"smfft-gpu {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fft = commands.add_parser("fft", parents=[reading, running], help="the large entries of a file's FFT")
    fft.add_argument("--norm", choices=["backward", "ortho", "forward"], help="as in numpy.fft")
    fft.add_argument(
        "--verify", choices=["auto", "sampled", "full"], default="auto", help="full checks every sample in the file"
    )
    fft.set_defaults(run=analyze.fft, takes_times=False, errors=None)
    tones = commands.add_parser("tones", parents=[reading, running], help="a file's tones, at any frequency")
    tones.add_argument("--errors", metavar="COLUMN", help="the column or array with each sample's standard deviation")
    tones.add_argument("--decay", action="store_true", help="fit a rate of decay to each tone")
    tones.add_argument(
        "--max-frequency", type=_positive, metavar="HZ", help="the highest to seek (default: half of the median rate)"
    )
    tones.add_argument(
        "--frame", type=_positive, metavar="SECONDS", help="list the tones of each stretch of this length in turn"
    )
    tones.set_defaults(run=analyze.tones, takes_times=True)
    example = commands.add_parser("demo", parents=[running], help="the paper's 3-D experiment, beside a dense FFT")
    example.add_argument("--side", type=_count, default=464, help="points on each axis (default: 464, so N = 10^8)")
    example.add_argument("--sparsity", type=_count, default=50)
    example.set_defaults(run=demo.run)
    commands.add_parser("info", help="which backends work, and why the others do not").set_defaults(run=info.run)
    return parser


def _say(message: str) -> None:
    print("smfft:", printable(" ".join(message.split())), file=sys.stderr)


def _in_plain_words(error: Any) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory: select a shorter stretch with --duration"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return message_of(error).worded(analyze.COMMAND_WORDS)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows code page may lack the letters of a heading
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda warning, *_, **__: _say(f"warning: {_in_plain_words(warning)}")
            arguments.run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except (BackendUnavailableError, RecoveryError, ImportError, MemoryError, OSError, TypeError, ValueError) as error:
        _say(_in_plain_words(error))
        return 1
    return 0
