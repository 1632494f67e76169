"""The phases of a run in time, and the mixers and tubes that its fluid passes."""
