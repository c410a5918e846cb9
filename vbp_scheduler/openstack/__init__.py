"""Read a running cloud and move its servers, through its public APIs."""
