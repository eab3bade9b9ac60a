"""A call into Rust: its options, threads, seed and progress, and its errors and warnings."""
