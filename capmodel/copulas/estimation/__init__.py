"""The observations that copulas are fitted on, and the likelihoods that families share."""
