from rb_distributed.cli.main import main

main()
