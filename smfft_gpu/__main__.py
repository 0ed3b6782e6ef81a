"""`python -m smfft_gpu` runs the `smfft` command."""

from ._cli import main

raise SystemExit(main())
