from jumpwatch.cli import main

main(prog_name="jumpwatch")
