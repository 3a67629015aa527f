from mfseg.cli import main

main()
