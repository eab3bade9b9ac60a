"""Tables that Rust cannot read where they lie: on a device, on disk or in Dask's chunks."""
