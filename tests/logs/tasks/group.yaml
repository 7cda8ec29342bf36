group: arithmetic
task: [sums, free_text]
