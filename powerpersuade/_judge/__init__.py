"""The one place where a claim is earned. docs/architecture.md says what it trusts."""
