/** Each script hands the line to `m-gpux completions SHELL --line`, so none goes stale when commands are added. */

const BASH = `# Completion of m-gpux for bash.
_m_gpux() {
  local kind="" suggestion
  COMPREPLY=()
  {
    read -r kind
    while IFS= read -r suggestion; do COMPREPLY+=("$suggestion"); done
  } < <(command m-gpux completions bash --line="\${COMP_LINE:0:COMP_POINT}" 2>/dev/null </dev/null)

  # The bash of macOS has no compopt, and offers files whenever there is nothing else.
  [[ $kind == files ]] || compopt +o default 2>/dev/null
  [[ $kind != folders ]] || compopt -o dirnames 2>/dev/null
  return 0
}
complete -o default -F _m_gpux m-gpux
`;

const ZSH = `#compdef m-gpux
# Completion of m-gpux for zsh.
_m-gpux() {
  local line="\${words[1,CURRENT-1]} $QIPREFIX$PREFIX"
  local -a suggestions=("\${(@f)$(command m-gpux completions zsh --line="$line" 2>/dev/null </dev/null)}")
  local kind=$suggestions[1]
  shift suggestions

  case $kind in
    files) compset -P 1 '--*='; _files ;;
    folders) compset -P 1 '--*='; _files -/ ;;
    *) _describe m-gpux suggestions -M 'm:{a-zA-Z}={A-Za-z}' ;;
  esac
}

# A file on fpath is run as the function itself.
if [[ $funcstack[1] == _m-gpux ]]; then _m-gpux "$@"; else compdef _m-gpux m-gpux; fi
`;

const FISH = `# Completion of m-gpux for fish.
function __m_gpux
    set -l line (commandline --current-process --cut-at-cursor | string collect)
    set -l word (commandline --current-token --cut-at-cursor)
    set -l reply (command m-gpux completions fish --line="$line" 2>/dev/null </dev/null)

    switch "$reply[1]"
        case files
            # A command that fish does not know gets its ordinary completion of paths.
            complete --do-complete "__m_gpux_paths $word"
        case folders
            complete --do-complete "__m_gpux_paths $word" | string match --entire --regex '/$'
        case words
            string join -- \\n $reply[2..]
    end
end
complete --command m-gpux --no-files --arguments '(__m_gpux)'
`;

const POWERSHELL = `# Completion of m-gpux for PowerShell.
Register-ArgumentCompleter -Native -CommandName 'm-gpux' -ScriptBlock {
    param($wordToComplete, $commandAst, $cursorPosition)

    $length = $cursorPosition - $commandAst.Extent.StartOffset
    $line = $commandAst.Extent.Text.PadRight($length).Substring(0, $length)
    # Windows PowerShell garbles double quotes and backslashes on their way to a program.
    $line = $line.Replace('"', "'").Replace('\\', '/')
    $reply = @(m-gpux completions powershell "--line=$line" 2>$null)

    # Given no results, PowerShell offers paths.
    foreach ($row in ($reply | Select-Object -Skip 1)) {
        $value, $description = $row.Split([char]9)
        if (-not $description) { $description = $value }
        $text = $value
        if ($value -match '[^\\w=:./-]') {
            $escaped = [System.Management.Automation.Language.CodeGeneration]::EscapeSingleQuotedStringContent($value)
            $text = "'" + $escaped + "'"
        }
        [System.Management.Automation.CompletionResult]::new($text, $value, 'ParameterValue', $description)
    }
}
`;

export const SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH, powershell: POWERSHELL };

export type Shell = keyof typeof SCRIPTS;

export const SHELLS = Object.keys(SCRIPTS) as readonly Shell[];

export function isShell(name: string): name is Shell {
  return Object.hasOwn(SCRIPTS, name);
}
