from sgdip.cli import main

main()
