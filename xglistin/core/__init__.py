"""What every layer stands on: the data model, argument checks, compilation, threads and tiles."""
