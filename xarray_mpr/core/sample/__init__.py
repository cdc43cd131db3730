"""The third stage: the two samplers, and the law of each gap."""
