from otskit.cli.main import main

main()
