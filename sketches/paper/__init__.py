"""The paper's algorithms. docs/paper.md maps its figures and theorems to these modules."""
