"""Takes the tour with the emulator's kernels. test_kernels.py starts this with a sanitizer loaded."""

import sys

from backends import emulator
from backends.compare_kernels import compare_launch
from backends.gpus import costing_like_the_host, intercepting_launches, simulated_gpus
from backends.tour import take_the_tour

from smfft_gpu._backends import load_backend


def main(library, mode):
    launched = set()

    def around_launch(name, arguments, run):
        launched.add(name)
        return compare_launch(name, arguments, run) if mode == "compare" else run()

    with simulated_gpus(), costing_like_the_host(), intercepting_launches(around_launch):
        emulator.install(backend := load_backend("cuda", None), library)
        backend.xp.cuda.set_allocator(None)  # in a pool, an array has no end that the sanitizer knows of
        take_the_tour(backend.xp)
    assert launched == emulator.device_kernels(), emulator.device_kernels() - launched
    print("ran", len(launched), "kernels")


if __name__ == "__main__":
    main(*sys.argv[1:])
