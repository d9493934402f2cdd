from odc_sst.cli import main

main(prog_name="odc-sst")
