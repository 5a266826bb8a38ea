from fieldloom_cli import main

main()
