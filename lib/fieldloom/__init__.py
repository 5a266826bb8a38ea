"""What Fieldloom's services, simulator and command share.

Only `fieldloom.v1`, the generated messages, is an interface for other programs. The rest is
internal, and may change in any release.
"""
