from midpath.cli.main import main

main()
