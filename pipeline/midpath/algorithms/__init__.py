"""The estimators and exact methods. Each runs its samplers and stopping rules on the round loop."""
