"""The first stage: angles, pair energies, energy matching and the local temperature."""
