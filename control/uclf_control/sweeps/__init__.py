"""Many runs: drawn from a seed, compiled, spread over workers, and kept on disk."""
