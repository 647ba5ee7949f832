"""What the workflow runs: the POD of a case, error metrics, sweeps and the comparison with the paper."""
