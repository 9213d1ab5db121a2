"""Fuzzy numbers, singly and as arrays: their kinds, arithmetic and rankings."""
