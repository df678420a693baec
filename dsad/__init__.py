"""Decentralized sparse quantile regression."""
