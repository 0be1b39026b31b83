"""Methods for several receivers. All rest on the obedience program on atoms."""
