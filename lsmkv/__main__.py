from lsmkv.cli import main

main()
