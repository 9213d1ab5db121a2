"""The engine's exit. Only here does an answer get its status, value, bound and gap."""
