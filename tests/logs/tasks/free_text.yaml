# The dummy model always says "lol", so one filter passes the sums and the other fails everything.
task: free_text
dataset_path: json
dataset_kwargs: {data_files: {test: questions.jsonl}}
test_split: test
output_type: generate_until
generation_kwargs: {until: ["."]}
doc_to_text: question
doc_to_target: "{{'lol' if topic == 'addition' else answer}}"
filter_list:
  - name: whole
    filter: [{function: take_first}]
  - name: digits
    filter: [{function: regex, regex_pattern: "([0-9]+)"}, {function: take_first}]
metric_list:
  - {metric: exact_match, aggregation: mean, higher_is_better: true}
  - {metric: chrf, aggregation: chrf, higher_is_better: true}
