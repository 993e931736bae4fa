"""Designs, the runs that check each other, and labelled results, in memory or in a store."""
