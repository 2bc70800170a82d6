from pdesolve.cli import main

raise SystemExit(main())
