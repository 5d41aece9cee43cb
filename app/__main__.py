"""`python -m spinkkr` is the `spinkkr` command."""

from spinkkr._cli import main

raise SystemExit(main())
