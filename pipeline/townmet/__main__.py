from townmet.cli import main

main()
