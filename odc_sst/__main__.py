from odc_sst.cli import program

program()
