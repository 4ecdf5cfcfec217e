from capmodel.cli.app import main

main()
