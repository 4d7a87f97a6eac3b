"""What each column is for: outcome, label, always-known strata and subjects."""
