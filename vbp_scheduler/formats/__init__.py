"""Read and write the files of the ``vbp`` command."""
